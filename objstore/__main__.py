"""`python -m objstore` is the `objstore` command."""

from objstore.cli.main import main

if __name__ == "__main__":
    main()
