import sys

from mtsmc.cli import main

sys.exit(main())
