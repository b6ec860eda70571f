"""`python -m qshower` is the `qshower` command."""

import sys

from qshower.cli import main

sys.exit(main())
