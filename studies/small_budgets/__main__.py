from studies.small_budgets.compare import main

main()
