"""``python -m mpc_localization`` is the ``mpc-localization`` command."""

from mpc_localization.cli.main import main

raise SystemExit(main())
