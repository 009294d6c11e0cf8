"""What is done with any result: tables, curation, efficacy and evaluation."""
