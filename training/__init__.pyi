from . import datasets as datasets
from . import metrics as metrics
from . import transforms as transforms
from .datamodule import SurveyDataModule as SurveyDataModule
from .dataset import PanelDataset as PanelDataset
from .evaluate import trace_errors as trace_errors
from .loss import picking_loss as picking_loss
from .module import PickerModule as PickerModule
