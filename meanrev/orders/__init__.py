"""The order ticket: from a run and a real account to what should be traded next."""
