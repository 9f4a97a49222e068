"""The command line. It parses arguments, calls the functions of `api/`, and prints or saves what they return."""
