from swarmtune.cli import main

main()
