"""`python -m advectnet`."""

from advectnet.cli import main

main()
