"""``python -m xrobust`` is the ``xrobust`` command."""

from ._cli import main

if __name__ == "__main__":
    main()
