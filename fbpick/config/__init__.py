"""Every option, written once: the source of flags, keywords, help and ``config.toml``."""
