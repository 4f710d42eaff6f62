"""What several commands share: the help of some options, and the types of their keywords."""

from __future__ import annotations

from fbpick.core.keywords import parse_help
from fbpick.io.options import PickFileKeywords, ReadKeywords
from fbpick.modelling.options import InversionKeywords

PARTITION_SIZE = 50_000
SHARED_HELP = parse_help(
    """
    Parameters
    ----------
    survey : path
        A record file, or a folder of them.
    records : path
        A record file, or a folder of them.
    model : path or GridModel
        A ``model.nc`` or its folder, RAYINVR's ``v.in``, or a table of x, z and velocity.
    scheduler : str, optional
        The address of a dask scheduler, whose workers then share the shots.
    partition_size : int
        A survey with many more traces than this is worked on in partitions of about this many, and
        is never in memory whole. 0 turns that off.
    time_unit : str, optional
        The unit of the file's times, where it is wrong or silent: ``s``, ``ms``, ``us`` or ``ns``.
    firing_times : path or pandas.DataFrame
        For blended records, a table of ``record``, ``source_x``, ``source_y``, ``source_z`` and
        ``delay_s``. Records count from 1 in the survey's order, and a delay counts from the
        record's time zero.
    land : bool
        Deblend by Law's steps for land, in place of the iterations. They suit shots that fire a
        second or so apart, and ground roll that is aliased from shot to shot.
    velocities : path or pandas.DataFrame
        Stacking velocities: a table of ``time_s`` and ``velocity``, as from ``fbpick velocities``.
    bin_size : float, optional
        The size of a midpoint bin, in metres. By default, half a receiver interval.
    stretch : float
        Mute where normal moveout stretches a wavelet by more than this share.
    max_shift : float
        The largest residual static, in seconds.
    statics : path, pandas.DataFrame or a sequence of them
        Statics to apply first, such as ``statics.csv`` or the table of ``fbpick residual-statics``.
        If there are several, they are added up.
    header_statics : bool
        Also apply the statics in the SEG-Y headers, less any that have been applied already.
    window : tuple of float, optional
        The zero-offset times between which traces are correlated, in seconds, as in ``0.3,0.9``.
    pilot_fold : int
        Where a bin has fewer traces than this, its neighbours join its pilot trace. 1 turns
        that off.
    min_offset : float, optional
        Leave out offsets that are shorter than this, in metres.
    max_offset : float, optional
        Leave out offsets that are longer than this, in metres.
    frequency : float, optional
        The dominant frequency, in Hz. By default it is measured.
    """
)


class RunKeywords(ReadKeywords, InversionKeywords, total=False):
    """The keywords of a command that reads records and inverts their picks."""


class InvertKeywords(PickFileKeywords, InversionKeywords, total=False):
    """The keywords of a command that reads a pick file and inverts it."""
