import sys

from schrod_swarm.cli.main import main

sys.exit(main())
