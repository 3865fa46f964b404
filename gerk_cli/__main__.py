"""`python -m gerk_cli` is `gerk`."""

from gerk_cli.cli.main import main

main()
