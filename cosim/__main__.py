"""``python -m cosim`` is the ``tankloop`` command, for where that is not on PATH."""

import sys

from cosim.cli import main

sys.exit(main())
