from combsig.cli.main import main

main()
