from entrygame._cli.app import main

main()
