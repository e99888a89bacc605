"""`python -m backlightctl`."""

import sys

from backlightctl.cli import main

sys.exit(main())
