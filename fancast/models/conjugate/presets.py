"""The conjugate VAR's named specifications."""

from fancast.models.conjugate.model import ConjugateVAR
from fancast.models.conjugate.pandemic import ONSET

PRESETS = {
    "GLP": ConjugateVAR(positive=False, floors=False),
    "GLP-pandemic": ConjugateVAR(pandemic=ONSET, positive=False, floors=False),
}
