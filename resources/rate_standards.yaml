# Standard populations for incidence and mortality, in the age groups 0-4, 5-9 and so on. The last
# group of each is open. The weights need not add up to a round number.

# Segi (1960), as Doll, Payne and Waterhouse (1966) changed it. To 85+.
world: [120, 100, 90, 90, 80, 80, 60, 60, 60, 60, 50, 40, 40, 30, 20, 10, 5, 5]
# Waterhouse et al. (1976). To 85+.
europe1976: [80, 70, 70, 70, 70, 70, 70, 70, 70, 70, 70, 60, 50, 40, 30, 20, 10, 10]
# Eurostat (2013). To 90+.
europe2013: [50, 55, 55, 55, 60, 60, 65, 70, 70, 70, 70, 65, 60, 55, 50, 40, 25, 15, 10]
# NORDCAN's population of the Nordic countries in 2000. To 85+.
nordic: [59, 66, 62, 58, 61, 68, 73, 73, 70, 69, 74, 61, 48, 41, 39, 35, 24, 19]
# The United States' standard million of 2000 (National Center for Health Statistics). To 85+.
us2000: [69135, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851, 72118, 62716, 48454, 38793,
         34264, 31773, 26999, 17842, 15508]
# The WHO world standard for 2000-2025 (Ahmad et al. 2001). Its groups from 85 are joined.
who: [8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960, 2210,
      1520, 910, 635]
