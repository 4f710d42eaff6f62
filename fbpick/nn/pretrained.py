"""Finding trained weights: by name, on disk, or on the Hugging Face Hub."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torch import nn

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.nn.storage import FILE_NAME, NAMED, SHIPPED
from fbpick.nn.weights import load_weights

_HUB_ID = re.compile(r"(?P<repository>\w[\w.-]*/\w[\w.-]*)(/(?P<file>.+\.safetensors))?")


def list_pretrained(source: PathLike | None = None, *, revision: str | None = None) -> list[str]:
    """List trained weights, each as `from_pretrained` takes it.

    Parameters
    ----------
    source : path or str, optional
        A folder to search, or a Hugging Face id such as ``owner/repository``. By default, the names
        of the weights that come with fbpick are listed.
    revision : str, optional
        A branch, a tag or a commit of the Hugging Face repository.

    Returns
    -------
    list of str
        Names, paths or Hugging Face ids.

    Examples
    --------
    >>> fbpick.nn.list_pretrained()
    ['shipped']
    """
    if source is None or source in NAMED:
        return [name for name in NAMED if source in (None, name)]
    if found := _hub_id(source):
        with _hub(source) as hub:
            files = hub.list_repo_files(found["repository"], revision=revision)
        return [f"{found['repository']}/{f}" for f in sorted(files) if f.endswith(".safetensors")]
    if not Path(source).is_dir():
        raise InputError(f"{source}: no such folder")
    files = sorted(Path(source).rglob("*.safetensors"))
    return [str(file) for file in files if ".fbpick" not in file.parts]


def from_pretrained(
    source: PathLike = SHIPPED, network: nn.Module | None = None, *, revision: str | None = None
) -> nn.Module:
    """Return a trained network, in evaluation mode and on the CPU. No code in a file is run.

    Parameters
    ----------
    source : path or str
        A name from `list_pretrained`, a weights file, a folder that `fbpick.train` wrote, or a
        Hugging Face id. An id is ``owner/repository``, which holds a ``model.safetensors``, or
        ``owner/repository/file.safetensors``. It needs the extra ``hub``.
    network : torch.nn.Module, optional
        For weights of a class of your own, an instance to load them into.
    revision : str, optional
        A branch, a tag or a commit of the Hugging Face repository.

    Returns
    -------
    torch.nn.Module
        The network, with its ``model_card``.

    Examples
    --------
    >>> type(fbpick.nn.from_pretrained("shipped")).__name__
    'UNet'
    """
    if found := _hub_id(source):
        with _hub(source) as hub:
            file = found["file"] or FILE_NAME
            source = hub.hf_hub_download(found["repository"], file, revision=revision)
    elif str(source) not in NAMED and not Path(source).exists():
        raise InputError(f"{source}: no such file or folder, nor a name among {', '.join(NAMED)}")
    return load_weights(source, network)


def _hub_id(source: PathLike) -> re.Match[str] | None:
    """The parts of a Hugging Face id. A path that was mistyped must not be sent to the Hub."""
    if not isinstance(source, str) or Path(source.split("/")[0]).exists():
        return None
    found = _HUB_ID.fullmatch(source)
    return None if found and found["repository"].endswith(".safetensors") else found


@contextmanager
def _hub(source: PathLike) -> Iterator[Any]:
    try:
        import huggingface_hub
    except ImportError:
        raise InputError(
            f"{source}: no such file or folder. If it is a Hugging Face id, install the extra: pip "
            "install 'fbpick[hub]'"
        ) from None
    try:
        yield huggingface_hub
    except Exception as error:
        # The Hub's client has changed its HTTP library, and so the classes of its errors.
        raise InputError(
            f"{source}: no such file or folder, and the Hugging Face Hub did not give it ({error})"
        ) from error
