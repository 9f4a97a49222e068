from bigswitch.cli.app import main

main()
