# Groups of ICD-10 codes, in the report's order. A group has the set's `standard` unless it names
# its own. `also` are other names by which a variable of site names may know it. Other sites has no
# codes: it takes the patients of All sites who are in no other group of the survival index.
# A code without a subsite counts as its subsite 9. A `total` or a group with `indexed: false` is no
# part of that index. A `mixed` group has unlike cancers, so its periods are not compared.
icd10:
  # The standards are those of Corazziari et al. (2004).
  standard: icss1
  groups:
    All sites: {codes: [C00-C43, C45-C97], staged: false, total: true}
    Mouth and pharynx: {codes: [C00-C14]}
    Nasopharynx: {codes: [C11], standard: icss2}
    Oesophagus: {codes: [C15]}
    Stomach: {codes: [C16]}
    Small intestine: {codes: [C17]}
    Colorectal: {codes: [C18-C20]}
    Colon: {codes: [C18]}
    Rectum: {codes: [C19-C20]}
    Anus: {codes: [C21]}
    Liver: {codes: [C22]}
    Gallbladder: {codes: [C23-C24]}
    Pancreas: {codes: [C25]}
    Larynx: {codes: [C32]}
    Lung: {codes: [C33-C34]}
    Bone: {codes: [C40-C41], standard: icss2, also: [bones]}
    Melanoma: {codes: [C43], standard: icss2, also: [melanoma of skin, skin melanoma, melanoma of the skin, malignant melanoma]}
    Mesothelioma: {codes: [C45]}
    Soft tissue: {codes: [C49], standard: icss2, also: [soft tissues]}
    Breast: {codes: [C50], sex: female, also: [female breast]}
    Vulva: {codes: [C51], sex: female}
    Cervix: {codes: [C53], sex: female, standard: icss2, also: [cervix uteri, cervical]}
    Uterus: {codes: [C54-C55], sex: female, also: [corpus uteri, endometrium]}
    Ovary: {codes: [C56, C57.0-C57.4], sex: female, also: [ovarian]}
    Penis: {codes: [C60], sex: male}
    Prostate: {codes: [C61], sex: male, standard: icss_prostate, also: [prostate gland]}
    Testis: {codes: [C62], sex: male, standard: icss3, also: [testicular, testicle]}
    Kidney: {codes: [C64]}
    Bladder: {codes: [C67]}
    Brain: {codes: [C71], standard: icss2, also: [brain and cns]}
    Thyroid: {codes: [C73], standard: icss2, also: [thyroid gland]}
    Hodgkin lymphoma: {codes: [C81], standard: icss3, also: [hodgkin, hodgkin disease]}
    Non-Hodgkin lymphoma: {codes: [C82-C86, C96]}
    Myeloma: {codes: [C90]}
    Leukaemia: {codes: [C91-C95]}
    Acute lymphatic leukaemia: {codes: [C91.0], standard: icss3, also: [acute lymphoblastic leukaemia, acute lymphoblastic leukemia, acute lymphocytic leukemia]}
    Other sites: {staged: false, mixed: true}

nordcan:
  # NORDCAN's entities that have survival, by the table of its package nordcancore, under short names.
  standard: nordcan1
  groups:
    All sites:
      codes: [C00-C43, C45-C97, D09.0-D09.1, D30.1-D30.9, D32-D33, D35.2-D35.4, D41.1-D41.9, D42-D43, D44.3-D44.5, D45-D47]
      staged: false
      total: true
    All sites with other skin:
      codes: [C00-C97, D09.0-D09.1, D30.1-D30.9, D32-D33, D35.2-D35.4, D41.1-D41.9, D42-D43, D44.3-D44.5, D45-D47]
      staged: false
      total: true
    All sites but breast and prostate:
      codes: [C00-C43, C45-C49, C51-C60, C62-C97, D09.0-D09.1, D30.1-D30.9, D32-D33, D35.2-D35.4, D41.1-D41.9, D42-D43, D44.3-D44.5, D45-D47]
      staged: false
      total: true
    Mouth and pharynx: {codes: [C00-C09, C10.0, C10.2-C14]}
    Lip: {codes: [C00.0-C00.2, C00.6-C00.9]}
    Oral cavity: {codes: [C00.3-C00.5, C02-C04, C05.0, C05.8-C06]}
    Salivary glands: {codes: [C07-C08]}
    Oropharynx: {codes: [C01, C05.1-C05.2, C09, C10.0, C10.2-C10.9, C14]}
    Nasopharynx: {codes: [C11]}
    Hypopharynx: {codes: [C12-C13]}
    Oesophagus: {codes: [C15]}
    Stomach: {codes: [C16]}
    Small intestine: {codes: [C17]}
    Colorectal: {codes: [C18-C20]}
    Colon: {codes: [C18]}
    Rectum: {codes: [C19-C20]}
    Anus: {codes: [C21]}
    Liver: {codes: [C22]}
    Gallbladder: {codes: [C23-C24]}
    Pancreas: {codes: [C25]}
    Nose and sinuses: {codes: [C30-C31]}
    Larynx: {codes: [C10.1, C32]}
    Lung: {codes: [C33-C34]}
    Pleura: {codes: [C38.4, C45.0, C45.9]}
    Bone: {codes: [C40-C41], standard: nordcan_bone, also: [bones]}
    Melanoma: {codes: [C43], standard: nordcan2, also: [melanoma of skin]}
    Other skin: {codes: [C44]}
    Soft tissue: {codes: [C49], standard: nordcan2, also: [soft tissues]}
    Breast: {codes: [C50], sex: female}
    Vulva and vagina: {codes: [C51-C52, C57.7-C57.9], sex: female}
    Vulva: {codes: [C51], sex: female}
    Cervix: {codes: [C53], sex: female, standard: nordcan2, also: [cervix uteri]}
    Uterus: {codes: [C54], sex: female, also: [corpus uteri]}
    Other uterus: {codes: [C55, C58], sex: female}
    Ovary: {codes: [C56, C57.0-C57.4], sex: female}
    Penis: {codes: [C60, C63], sex: male}
    Prostate: {codes: [C61], sex: male}
    Testis: {codes: [C62], sex: male, standard: nordcan3}
    Kidney: {codes: [C64]}
    Bladder: {codes: [C65-C68, D09.0-D09.1, D30.1-D30.9, D41.1-D41.9]}
    Eye: {codes: [C69]}
    Brain with endocrine tumours:
      codes: [C70-C72, C75.1-C75.3, D32-D33, D35.2-D35.4, D42-D43, D44.3-D44.5]
      indexed: false
    Brain: {codes: [C70-C72, D32-D33, D42-D43], standard: nordcan2, also: [brain and cns]}
    Thyroid: {codes: [C73], standard: nordcan2}
    Blood and lymphatic tissue: {codes: [C81-C96, D45-D47], staged: false, indexed: false, mixed: true}
    Hodgkin lymphoma: {codes: [C81], standard: nordcan3, also: [hodgkin lymphomas]}
    Non-Hodgkin lymphoma: {codes: [C82-C86, C96]}
    Myeloma: {codes: [C90]}
    Leukaemia: {codes: [C91-C93, C94.0-C94.4, C94.7-C95]}
    Acute lymphatic leukaemia: {codes: [C91.0], standard: nordcan_leukaemia, also: [acute lymphatic leukaemias]}
    Chronic lymphatic leukaemia: {codes: [C91.1]}
    Other lymphatic leukaemia: {codes: [C91.2-C91.9], indexed: false}
    Acute myeloid leukaemia: {codes: [C92.0, C92.3-C92.6, C93.0, C94.0, C94.2]}
    Chronic myeloid leukaemia: {codes: [C92.1, C93.1, C94.1]}
    Other myeloid leukaemia: {codes: [C92.2, C92.7-C92.9, C93.2-C93.9, C94.3-C94.4, C94.7-C94.9], indexed: false}
    Leukaemia of unspecified cell type: {codes: [C95], indexed: false}
    Myelodysplastic syndromes: {codes: [D46], staged: false}
    Myeloproliferative diseases: {codes: [D45, D47.1, D47.3-D47.5], staged: false}
    Other diseases of the blood: {codes: [C88, C94.6, D47.0, D47.2, D47.7-D47.9], staged: false}
    Other specified sites:
      codes: [C37, C38.0-C38.3, C38.8-C38.9, C45.1-C45.7, C46-C48, C74, C75.0, C75.4-C75.9]
      staged: false
      mixed: true
    Unknown and ill-defined sites: {codes: [C26, C39, C76-C80, C97], staged: false, mixed: true}
    Other sites: {staged: false, mixed: true}
