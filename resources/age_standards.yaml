# Each age group starts at one of age_groups; the youngest holds everyone below the first.
# icss: the International Cancer Survival Standards. nordcan: the same in NORDCAN's age groups.
icss1: {age_groups: [45, 55, 65, 75], weights: [0.07, 0.12, 0.23, 0.29, 0.29]}
icss2: {age_groups: [45, 55, 65, 75], weights: [0.28, 0.17, 0.21, 0.20, 0.14]}
icss3: {age_groups: [45, 55, 65, 75], weights: [0.60, 0.10, 0.10, 0.10, 0.10]}
nordcan1: {age_groups: [50, 60, 70, 80], weights: [0.11906, 0.16735, 0.27593, 0.28897, 0.14869]}
nordcan2: {age_groups: [50, 60, 70, 80], weights: [0.36283, 0.18611, 0.22098, 0.16262, 0.06746]}
