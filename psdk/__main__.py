from psdk.cli import main

main()
