from tickwise_service.cli.main import main

main()
