from . import transforms as transforms
from .datamodule import SurveyDataModule as SurveyDataModule
from .dataset import PanelDataset as PanelDataset
from .loss import picking_loss as picking_loss
from .module import PickerModule as PickerModule
