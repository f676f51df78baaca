from kswap.cli import main

raise SystemExit(main())
