"""Training the picker: datasets, transforms, the Lightning modules, synthetic shots and scores."""

from typing import TYPE_CHECKING

from tomography.utils.lazy import lazy_names

if TYPE_CHECKING:
    import training.transforms as transforms
    from training.datamodule import SurveyDataModule
    from training.dataset import PanelDataset
    from training.loss import picking_loss
    from training.module import PickerModule
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "PanelDataset": "training.dataset",
            "PickerModule": "training.module",
            "SurveyDataModule": "training.datamodule",
            "picking_loss": "training.loss",
            "transforms": "training.transforms",
        },
    )

__all__ = ["PanelDataset", "PickerModule", "SurveyDataModule", "picking_loss", "transforms"]
