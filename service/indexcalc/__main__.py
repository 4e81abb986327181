from indexcalc.cli.main import main

main()
