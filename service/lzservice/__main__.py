"""``python -m lzservice`` is the ``linezono`` command."""

from lzservice.cli import main

if __name__ == "__main__":
    main()
