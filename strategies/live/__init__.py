"""What only live trading needs: its clock, its account, and the guard on its orders."""
