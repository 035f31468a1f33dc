# How ICD-10 files a malignant tumour where that is not by its ICD-O-3 topography. This states the
# rules of IARC's conversion, as finely as the built-in site groups need them. docs/codes.md says
# where the two differ.
#
# `at` has the topographies in which the rules hold; without it they hold in all. Each rule gives an
# ICD-10 code to some morphologies. The first rule that fits a tumour holds.

# These tumours stay in their organ, whatever the later rules say. Most are types of the skin, such
# as Paget disease of the vulva.
- {at: [C22], rules: {C22: 8000-9589}}
- {at: [C24.0], rules: {C24: 8161-8162}}
- {at: [C21.0], rules: {C21: 8080 8542}}
- {at: [C50], rules: {C50: 8401-8403 8407-8409}}
- {at: [C51], rules: {C51: &skin 8081 8090-8097 8100-8110 8247 8390-8413 8542 8832-8833 9141 9507}}
- {at: [C60.0, C60.9], rules: {C60: *skin}}
- {at: [C63.2, C63.9], rules: {C63: *skin}}
- {at: [C51], rules: {C51: 8080}}
- {at: [C60], rules: {C60: 8080}}
- {at: [C63.2], rules: {C63: 8080}}

# Melanomas and sarcomas.
- at: [C00, C44, C50, C76.0-C76.7, C76.9, C80]
  rules:
    C43: 8720-8725 8727 8729-8772 8775-8790
- at: [C44.1-C44.9, C76.0-C76.7, C80]
  rules:
    C49: >-
      8710-8713 8800-8811 8813-8831 8834-8862 8880-8921 8963 8990-8991 9040-9044 9120-9123
      9125-9132 9142-9150 9161-9175 9240 9251-9252 9413 9490-9493 9540-9581
- at: [C76.4-C76.5]
  rules:
    C40: 8812 9180-9231 9241-9250 9260-9262

# Mesotheliomas. Those of other organs follow below.
- {at: [C38.4], rules: {C45.0: 9050-9055}}
- {at: [C48], rules: {C45.1: 9050-9055}}
- {at: [C38.0], rules: {C45.2: 9050-9055}}

# A tumour of unknown origin is given to the organ in which its type usually arises.
- at: [C80]
  rules:
    C08: 8561
    C16: 8144-8145 8214
    C21: 8124
    C22: 8160
    C25: 8150-8154 8452-8453
    C30: 8121
    C34: 8042 8046
    C45.9: 9050-9055
    C50: 8500 8503 8507 8513 8520 8523-8524 8530 8983 9010-9012
    C53: 8098
    C56: 8313 8441-8442 8444-8451 8460-8473 9013-9015
    C60: 8080
    C67: 8130-8131
    C71: 9380 9382 9391-9394 9400-9412 9420-9470 9472 9474 9508
    C73: 8330 8333-8334 8360
    C74: 8700 9500
    C75.1: 8270-8281 8300
    C75.5: 8680-8683 8693

# A marginal zone lymphoma is nodal in the lymph nodes and the blood, and otherwise of MALT.
- {at: [C42.0-C42.1, C42.4, C77], rules: {C83: 9699}}

- rules:
    # These types belong to one organ, whatever topography is recorded.
    C16: 8142
    C18: 8213 8220
    C21: 8215
    C22: 8161-8162 8170-8180 8970 8975 9124
    C24: 8163
    C25: 8202 8971
    C30: 9520-9523
    C34: 8250 8252-8254 8972
    C37: 8580-8586
    C38.0: 8454
    C41: 8812 9180-9231 9241-9250 9260-9342
    C44: 8080-8081 8090-8097 8100-8110 8247 8390-8420 8542 8832-8833 9141 9507
    C45.7: 9050-9055
    C46: 9140
    C50: 8204 8314 8501-8502 8506 8508 8522 8540-8541 8543 9016-9030
    C54: 8930-8931
    C56: 8443 8593-8623 8660 9000 9090-9091
    C58: 9103-9104
    C64: 8312 8316-8319 8325 8361 8959-8960 8964
    C69: 8726 8773-8774 9510-9514
    C70: 8728 9530-9539
    C71: 9381 9383-9390 9471 9480
    C73: 8331-8332 8335-8350
    C74: 8370-8375
    C75.0: 8321-8322
    C75.1: 9582
    C75.2: 9350-9352
    C75.3: 9360-9362
    C75.5: 8690-8692
    # Lymphomas and their like.
    C81: 9650-9667
    C82: 9597 9690-9698
    C83: 9670-9673 9678 9680-9689 9712 9727-9729 9735-9738 9766
    C84: 9700-9702 9709 9714-9715 9724-9726
    C86: 9705 9708 9716-9719 9767
    C88: 9699 9760-9764
    C90: 9731-9734
    C85: 9590-9738
    # Leukaemias.
    C91.0: 9811-9819 9835-9837
    C91.1: 9823
    C91.7: 9820-9834 9940
    C92.1: 9863 9875
    C92.2: 9876
    C92.7: 9898 9966
    C92.8: 9895
    C92.9: 9860
    C93.0: 9891
    C93.1: 9945
    C93.3: 9946
    C94.0: 9840
    C94.2: 9910-9911
    C94.3: 9742
    C94.4: 9931
    C94.6: 9920
    C94.7: 9870 9948
    C92.0: 9840-9930 9984
    C95: 9800-9809
    # Other diseases of the blood.
    C96: 9740-9759 9967
    D45: 9950
    D46: 9980-9993
    D47.2: 9765
    D47.7: 9768-9769 9970-9971
    D47.1: 9960-9975

# ICD-10 has no code C42, which is the blood, the bone marrow and the spleen.
- {at: [C42.2], rules: {C26.1: 8000-9589}}
- {at: [C42], rules: {C80: 8000-9589}}
