"""The one list of stages from records to a report. Each command runs some of them."""
