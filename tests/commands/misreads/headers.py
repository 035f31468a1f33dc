"""What registries call their columns, in English and in languages that the draft does not know."""

# The styles are plain, short, words, local, Indonesian, Finnish, Turkish and Russian.
STYLES = ("plain", "short", "words", "local", "Indonesian", "Finnish", "Turkish", "Russian")
ASCII_STYLES = STYLES[:5]
_TABLE = """
id|id|id|Case ID|tumour_id|no_kasus|tapausnro|Olgu no|Номер случая
patient|patient_id|pid|Person number|pat_no|no_pasien|henkilönro|Hasta no|Номер пациента
sex|sex|sex|Gender|pat_sex|jenis_kelamin|sukupuoli|Cinsiyet|Пол
birth|birth_date|dob|Date of birth|birthday|tgl_lahir|syntymäpäivä|Doğum tarihi|Дата рождения
age|age|agedx|Age at diagnosis|pat_age|umur|ikä|Yaş|Возраст
diagnosis|diagnosis_date|dx|Date of diagnosis|diagdat|tgl_temuan|toteamispvm|Tanı tarihi|Выявлен
exit|exit_date|exit|Date of last contact|lastseen|tgl_akhir|loppupvm|Son izlem|Конец наблюдения
death|death_date|dod|Date of death|deathdat|tgl_wafat|kuolinpäivä|Ölüm tarihi|Дата смерти
time|follow_up|surv_time|Survival time|futime|lama_hidup|seuranta_aika|İzlem süresi|Срок
status|status|vit_sta|Vital status|vital|keadaan|tila|Son durum|Исход
cause|cause|cod|Cause of death|deathcause|sebab_wafat|kuolinsyy|Ölüm nedeni|Причина смерти
stage|stage|stage|Summary stage|tnm_stage|tingkat|levinneisyys|Evre|Стадия
site|site|icd|Primary site|loc|lokasi|sijainti|Yerleşim|Локализация
treatment|treatment_date|rxdate|Date of last treatment|opdat|tgl_terapi|hoitopvm|Tedavi|Лечение
visit|last_visit|lastvis|Date of last visit|ctrldat|tgl_kontrol|käyntipvm|Son muayene|Явка
modified|last_modified|upd|Date last modified|moddat|tgl_ubah|muutospvm|Güncelleme|Изменено
registered|registration_date|regdate|Date registered|regdat|tgl_daftar|kirjauspvm|Kayıt|Учтён
capped age|age_85|age85|Age recode|age_top|umur_85|ikä85|Yaş 85|Возраст 85
age at death|age_at_death|agedth|Age at death|death_age|umur_wafat|kuolinikä|Ölüm yaşı|Прожито лет
age group|age_group|agegrp|Age group|agecat|kel_umur|ikäryhmä|Yaş grubu|Возрастная группа
year|year|yydx|Year of diagnosis|diagyear|tahun|vuosi|Yıl|Год
hospital|hospital_id|hosp|Hospital ID|inst_no|kode_rs|sairaala|Hastane|Учреждение
emptier stage|stage_7th|stage7|AJCC stage 7|p_stage|tingkat_7|levinneisyys7|Evre 7|Стадия 7
grade|grade|grd|Grade|diff|derajat|erilaistuminen|Derece|Степень
size|tumour_size|size|Tumour size|diam_mm|ukuran|koko|Boyut|Размер
surgery|surgery|surg|Surgery|op|operasi|leikkaus|Ameliyat|Операция
side|laterality|lat|Laterality|side|sisi|puoli|Taraf|Сторона
morphology|morphology|morph|Histology|histo|morfologi|kudostyyppi|Doku tipi|Гистология
"""
NAMES = {role: names for role, *names in (row.split("|") for row in _TABLE.strip().splitlines())}


def column_names(choose, *, must_be_identifiers):
    """Return a name for every column that a file may have. A fifth of files have V1, V2, ..."""
    styles = ASCII_STYLES if must_be_identifiers else STYLES
    if choose.rng.random() < 0.2:
        choose.made["names"] = "meaningless"
        numbers = choose.rng.permutation(len(NAMES)) + 1
        return {role: f"V{number}" for role, number in zip(NAMES, numbers, strict=True)}
    position = STYLES.index(choose("names", styles))
    space = "_" if must_be_identifiers else " "
    return {role: names[position].replace(" ", space) for role, names in NAMES.items()}
