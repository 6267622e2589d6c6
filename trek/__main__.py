from trek.cli.main import main

raise SystemExit(main())
