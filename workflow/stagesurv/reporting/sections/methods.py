def methods(edition, analyses):
    return []


def publication_rules(rules):
    return []
