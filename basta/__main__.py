from basta.cli import main

raise SystemExit(main())
