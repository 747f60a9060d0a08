"""`python -m benchqa`."""

from benchqa.cli import main

if __name__ == "__main__":
    main()
