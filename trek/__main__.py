"""``python -m trek``."""

from trek.cli.main import main

raise SystemExit(main())
