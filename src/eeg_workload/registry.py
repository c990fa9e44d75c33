"""The built-in kinds: for each name in a study file, the class that it stands for.

Only names stand here. A job's key holds the classes that its kinds lead to, so a new line makes no other result stale.
The order is that of the settings page, and of the rows in every table.
"""

from collections.abc import Collection

SOURCES = {
    "simulated": "eeg_workload.recordings.sources:Simulated",
    "eegmat": "eeg_workload.recordings.public:Eegmat",
    "stew": "eeg_workload.recordings.public:Stew",
    "sam40": "eeg_workload.recordings.public:Sam40",
    "eeglearn": "eeg_workload.recordings.eeglearn:Eeglearn",
    "moabb": "eeg_workload.recordings.public:Moabb",
    "table": "eeg_workload.recordings.table:Table",
}
FEATURES = {
    "stft": "eeg_workload.features.stft:Stft",
    "morlet": "eeg_workload.features.morlet:Morlet",
    "band_power": "eeg_workload.features.band_power:BandPower",
    "spectral_maps": "eeg_workload.features.band_power:SpectralMaps",
    "mutual_information": "eeg_workload.features.connectivity:MutualInformation",
    "phase_locking": "eeg_workload.features.connectivity:PhaseLocking",
    "transfer_entropy": "eeg_workload.features.connectivity:TransferEntropy",
    "covariance": "eeg_workload.features.covariance:Covariance",
    "raw": "eeg_workload.features.raw:Raw",
    "imported": "eeg_workload.features.imported:Imported",
}
ARCHITECTURES = {
    "mpcrnn": "eeg_workload.models.mpcrnn_settings:Mpcrnn",
    "bdrlstm": "eeg_workload.models.lstm_settings:Bdrlstm",
    "bdlstm": "eeg_workload.models.lstm_settings:Bdlstm",
    "lstm": "eeg_workload.models.lstm_settings:Lstm",
    "lstm2": "eeg_workload.models.lstm_settings:Lstm2",
    "cnn": "eeg_workload.models.cnn_settings:Cnn",
    "ann": "eeg_workload.models.ann_settings:Ann",
    "lstm1": "eeg_workload.models.lstm_settings:Lstm1",
    "rnn": "eeg_workload.models.rnn_settings:Rnn",
    "frame_ann": "eeg_workload.models.ann_settings:FrameAnn",
    "cnn1": "eeg_workload.models.band_cnn_settings:BandCnn",
    "cnn2": "eeg_workload.models.band_cnn_settings:BandCnn",
    "cnn3": "eeg_workload.models.band_cnn_settings:BandCnn",
    "cnn4": "eeg_workload.models.band_cnn_settings:BandCnn",
    "cnn5": "eeg_workload.models.band_cnn_settings:BandCnn",
    "matrix_cnn_a": "eeg_workload.models.matrix_nets_settings:MatrixNet",
    "matrix_cnn_b": "eeg_workload.models.matrix_nets_settings:MatrixNet",
    "matrix_cnn_c": "eeg_workload.models.matrix_nets_settings:MatrixNet",
    "matrix_lstm_a": "eeg_workload.models.matrix_nets_settings:MatrixNet",
    "matrix_lstm_b": "eeg_workload.models.matrix_nets_settings:MatrixNet",
    "matrix_lstm_c": "eeg_workload.models.matrix_nets_settings:MatrixNet",
    "matrix_convlstm_a": "eeg_workload.models.matrix_nets_settings:MatrixNet",
    "matrix_convlstm_b": "eeg_workload.models.matrix_nets_settings:MatrixNet",
    "matrix_convlstm_c": "eeg_workload.models.matrix_nets_settings:MatrixNet",
    "alexnet": "eeg_workload.models.image_nets_settings:ImageNet",
    "vgg16": "eeg_workload.models.image_nets_settings:ImageNet",
    "vgg19": "eeg_workload.models.image_nets_settings:ImageNet",
    "resnet50": "eeg_workload.models.image_nets_settings:ImageNet",
    "resnet101": "eeg_workload.models.image_nets_settings:ImageNet",
    "resnet152": "eeg_workload.models.image_nets_settings:ImageNet",
    "densenet121": "eeg_workload.models.image_nets_settings:ImageNet",
    "densenet169": "eeg_workload.models.image_nets_settings:ImageNet",
    "densenet201": "eeg_workload.models.image_nets_settings:ImageNet",
    "braindecode": "eeg_workload.models.raw_nets_settings:Braindecode",
    "svm_linear": "eeg_workload.models.estimator_settings:SvmLinear",
    "svm_rbf": "eeg_workload.models.estimator_settings:SvmRbf",
    "lda": "eeg_workload.models.estimator_settings:Lda",
    "naive_bayes": "eeg_workload.models.estimator_settings:NaiveBayes",
    "stepwise": "eeg_workload.models.estimator_settings:Stepwise",
    "logistic": "eeg_workload.models.estimator_settings:Logistic",
    "ridge": "eeg_workload.models.estimator_settings:Ridge",
    "sklearn": "eeg_workload.models.sklearn_settings:Sklearn",
    "chance": "eeg_workload.models.estimator_settings:Chance",
    "ensemble": "eeg_workload.models.settings:Ensemble",
}
METHODS = {
    "group_cv": "eeg_workload.methods.group:GroupCv",
    "group_holdout": "eeg_workload.methods.group:GroupHoldout",
    "group_all": "eeg_workload.methods.group:GroupAll",
    "ensemble_participants": "eeg_workload.methods.ensemble:EnsembleParticipants",
    "ensemble_folds": "eeg_workload.methods.ensemble:EnsembleFolds",
    "cross_session": "eeg_workload.methods.within:CrossSession",
    "within_participant": "eeg_workload.methods.within:WithinParticipant",
    "pooled": "eeg_workload.methods.within:Pooled",
    "personalised": "eeg_workload.methods.personalised:Personalised",
    "cross_task": "eeg_workload.methods.cross_task:CrossTask",
}


def leading_to(classes: Collection[str]) -> dict[str, str]:
    """The lines that name any of these classes."""
    return {
        kind: path for table in (FEATURES, ARCHITECTURES, METHODS) for kind, path in table.items() if path in classes
    }
