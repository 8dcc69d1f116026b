from seqaccess.cli.main import main

main()
