"""The works that the methods text cites."""

from eeg_workload.report.inputs import Described

REFERENCES = {
    "hefron2018": "Hefron, Borghetti, Schubert Kabban, Christensen and Estepp (2018). Cross-participant EEG-based "
    "assessment of cognitive workload using multi-path convolutional recurrent neural networks. Sensors 18:1339.",
    "hefron2017": "Hefron, Borghetti, Christensen and Schubert Kabban (2017). Deep long short-term memory structures "
    "model temporal dependencies improving cognitive workload estimation. Pattern Recognition Letters 94:96.",
    "zhang2017": "Zhang, Li and Wang (2017). Pattern recognition of momentary mental workload based on multi-channel "
    "electrophysiological data and ensemble convolutional neural networks. Frontiers in Neuroscience 11:310.",
    "gupta2021": "Gupta, Siddhad, Pandey, Roy and Kim (2021). Subject-specific cognitive workload classification "
    "using EEG-based functional connectivity and deep learning. Sensors 21:6710.",
    "zhang2019": "Zhang and Shen (2019). Parallel mechanism of spectral feature-enhanced maps in EEG-based cognitive "
    "workload classification. Sensors 19:808.",
    "prep": "Bigdely-Shamlo, Mullen, Kothe, Su and Robbins (2015). The PREP pipeline: standardized preprocessing for "
    "large-scale EEG analysis. Frontiers in Neuroinformatics 9:16.",
    "nadeau": "Nadeau and Bengio (2003). Inference for the generalization error. Machine Learning 52.",
    "otsu": "Otsu (1979). A threshold selection method from gray-level histograms. IEEE Transactions on Systems, Man, "
    "and Cybernetics 9:62.",
    "student": "Student (1908). The probable error of a mean. Biometrika 6:1.",
    "permutation": "Winkler, Ridgway, Webster, Smith and Nichols (2014). Permutation inference for the general linear "
    "model. NeuroImage 92:381.",
    "westfall": "Westfall and Young (1993). Resampling-based multiple testing. Wiley.",
    "tukey": "Tukey (1949). Comparing individual means in the analysis of variance. Biometrics 5:99.",
    "tsamardinos": "Tsamardinos, Greasidou and Borboudakis (2018). Bootstrapping the out-of-sample predictions for "
    "efficient and accurate cross-validation. Machine Learning 107:1895.",
    "greenhouse": "Greenhouse and Geisser (1959). On methods in the analysis of profile data. Psychometrika 24:95.",
    "holm": "Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics "
    "6:65.",
    "pitman": "Pitman (1939). A note on normal correlation. Biometrika 31:9.",
    "brown": "Brown and Forsythe (1974). Robust tests for the equality of variances. Journal of the American "
    "Statistical Association 69:364.",
}
CITED = {
    "otsu": "Otsu 1979",
    "student": "Student 1908",
    "permutation": "Winkler et al. 2014",
    "westfall": "Westfall and Young 1993",
    "tukey": "Tukey 1949",
    "tsamardinos": "Tsamardinos et al. 2018",
    "greenhouse": "Greenhouse and Geisser 1959",
    "holm": "Holm 1979",
    "pitman": "Pitman 1939",
    "brown": "Brown and Forsythe 1974",
    "nadeau": "Nadeau and Bengio 2003",
    "prep": "Bigdely-Shamlo et al. 2015",
    "hefron2018": "Hefron et al. 2018",
}
"""A work is listed among the references if the methods text cites it in these words."""


def references(study: Described, credit: str, methods: list[str]) -> list[str]:
    """List the data's credit, the papers of the study's kinds, and what the paragraphs `methods` cite."""
    cited = {kind.paper for kind in study.kinds()} | {key for key in CITED if CITED[key] in " ".join(methods)}
    return sorted(filter(None, {credit, *(REFERENCES.get(paper, paper) for paper in cited)}))
