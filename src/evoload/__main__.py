"""`python -m evoload`."""

from evoload.app.cli.main import main

if __name__ == "__main__":
    main()
