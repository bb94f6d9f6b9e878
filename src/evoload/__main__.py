"""`python -m evoload`."""

from evoload.cli.main import main

if __name__ == "__main__":
    main()
