def registry(edition, analyses, ledger):
    return []
