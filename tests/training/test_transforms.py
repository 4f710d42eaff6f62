from dataclasses import replace

import numpy as np
import pytest

from fbpick import InputError
from training import transforms
from training.panels import encode
from training.transforms import Sample

DT, PERIOD, SEEDS = 5e-4, 0.012, range(12)
EACH = [
    kind()
    for name in transforms.__all__
    if isinstance(kind := getattr(transforms, name), type)
    and name not in ("Compose", "RandomApply", "RecordedNoise", "Sample", "Transform")
]


def pulses(times, onsets):
    lag = np.maximum(times - onsets[:, None], 0) / PERIOD
    return 6 * lag * np.sin(2 * np.pi * lag) * np.exp(-2.2 * lag)


def clean(noise_level=0.05):
    """Uneven breaks in windows that start unevenly, so that no symmetry can hide a mistake."""
    rng, offsets = np.random.default_rng(5), 3.0 + 2 * np.arange(32)
    start, labels = (
        rng.uniform(-0.012, -0.008, 32),
        0.015 + offsets / 2500 + rng.uniform(0, 0.008, 32),
    )
    traces = pulses(start[:, None] + DT * np.arange(192), labels).astype("f4")
    flags = np.ones((32, 192), bool), np.ones(32, bool)
    return Sample(
        traces, start, DT, labels, PERIOD, offsets, *flags, np.full(32, noise_level), True
    )


def added(transform, seed, **options):
    return transform(clean(**options), seed).traces - clean().traces


def lags_from_targets(sample):
    """How many samples each trace's pulse lies from where the loss is told that it is."""
    target, lags = encode(sample, 32)["target"], np.arange(-30, 31)
    times = DT * np.arange(192)
    matches = [(sample.traces * pulses(times, DT * (target + lag))).sum(axis=1) for lag in lags]
    return lags[np.abs(matches).argmax(axis=0)][sample.has_signal]


@pytest.mark.parametrize("transform", EACH, ids=lambda t: type(t).__name__)
def test_labels_stay_on_their_breaks(transform):
    lags = np.concatenate([lags_from_targets(transform(clean(), seed)) for seed in SEEDS])
    # A burst or a ringing geophone can outshine the pulse on the traces that it affects.
    assert np.mean(np.abs(lags) <= 1) > 0.8 and np.median(lags) == 0


@pytest.mark.parametrize("transform", EACH, ids=lambda t: type(t).__name__)
def test_a_transform_is_seeded_and_leaves_its_input_alone(transform):
    sample = clean()
    changed = [vars(transform(sample, seed)) for seed in SEEDS]
    np.testing.assert_equal(vars(sample), vars(clean()))
    np.testing.assert_equal(vars(transform(sample, np.random.default_rng(3))), changed[3])
    with pytest.raises(AssertionError):
        np.testing.assert_equal(changed, [vars(sample)] * len(changed))


def test_recorded_noise_keeps_its_coherence_and_has_the_noise_level(tmp_path):
    wave = np.sin(0.2 * np.arange(2000))
    np.save(tmp_path / "noise.npy", 50 * np.broadcast_to(wave, (2, 10, 2000)))
    sample = replace(clean(), start=np.zeros(32))
    noise = transforms.RecordedNoise(tmp_path / "noise.npy")(sample, 0).traces - sample.traces
    np.testing.assert_allclose(noise, noise[[0] * 32], atol=1e-6)
    assert 0.4 < noise.std() / 0.05 < 1.2
    np.save(tmp_path / "flat.npy", wave)
    with pytest.raises(InputError, match="flat.npy: it must hold noise shaped"):
        transforms.RecordedNoise(tmp_path / "flat.npy")


def test_reversal_takes_everything_with_each_trace():
    sample = replace(clean(), noise_level=np.arange(32.0), has_signal=np.arange(32) > 3)
    for name, value in vars(transforms.ReverseTraces()(sample)).items():
        np.testing.assert_equal(
            value, np.flip(vars(sample)[name], 0) if np.ndim(value) else vars(sample)[name]
        )


def test_static_shifts_have_their_size_and_bring_in_nothing_recorded():
    shifted = [transforms.StaticShifts(0.25)(clean(), seed) for seed in SEEDS]
    shifts = np.array([sample.labels - clean().labels for sample in shifted])
    assert shifts.std() == pytest.approx(0.25 * PERIOD, rel=0.15)
    np.testing.assert_allclose(
        (~shifted[0].recorded).sum(axis=1), np.abs(shifts[0]) / DT, atol=1e-6
    )


def test_a_trigger_error_moves_the_clock_and_not_the_traces():
    late = transforms.TriggerError(mean=1.0, std=0.0)(clean())
    np.testing.assert_allclose(late.labels, clean().labels + PERIOD)
    np.testing.assert_array_equal(late.traces, clean().traces)


def test_offsets_go_missing_or_wrong_as_often_as_asked():
    drawn = [transforms.WrongOffsets(0.5, 0.25)(clean(), seed).offsets for seed in range(400)]
    wrong = [o is not None and not np.array_equal(o, clean().offsets) for o in drawn]
    assert np.mean([o is None for o in drawn]) == pytest.approx(0.5, abs=0.07)
    assert np.mean(wrong) == pytest.approx(0.25, abs=0.06)


def test_noise_levels_grow_with_time_and_are_lower_on_field_records():
    def levels(sample):
        return np.array([transforms.RandomNoiseLevel()(sample, s).noise_level for s in SEEDS])

    synthetic = levels(clean())
    assert np.median(synthetic[:, -8:]) > 1.5 * np.median(synthetic[:, :8])
    np.testing.assert_allclose(levels(replace(clean(), synthetic=False)), synthetic * 0.25 / 0.7)


def test_ambient_noise_has_the_level_asked_for():
    for level in (0.03, 0.3):
        assert added(transforms.AmbientNoise(), 0, noise_level=level).std() == pytest.approx(
            level, rel=0.15
        )


def test_coherent_noise_is_one_wave_that_moves_along_the_line():
    noise = added(transforms.CoherentNoise(), 1)
    noise /= np.linalg.norm(noise, axis=1, keepdims=True)
    pairs = zip(noise, noise[1:], strict=False)
    assert np.median([np.correlate(a, b, "full").max() for a, b in pairs]) > 0.9


def test_hum_has_one_frequency():
    for seed in SEEDS:
        power = (
            np.abs(np.fft.rfft(added(transforms.PowerLineNoise(), seed) * np.hanning(192))) ** 2
        ).sum(0)
        assert np.sort(power)[-3:].sum() > 0.95 * power.sum()


@pytest.mark.parametrize("kind", [transforms.NoiseBursts, transforms.PoorCoupling])
def test_local_faults_touch_only_a_few_traces(kind):
    counts = [added(kind(max_share=0.25), seed).any(axis=1).sum() for seed in SEEDS]
    assert 1 < max(counts) <= 8


def test_crosstalk_begins_at_time_zero_on_every_trace():
    pulse, times = added(transforms.TriggerCrosstalk(), 0), clean().times
    assert not pulse[times <= 0].any() and (pulse * (times < PERIOD / 2)).any(axis=1).all()


def test_drift_is_far_slower_than_the_arrivals():
    power = (np.abs(np.fft.rfft(added(transforms.BaselineDrift(), 0))) ** 2).sum(axis=0)
    assert power[np.fft.rfftfreq(192, DT) < 0.5 / PERIOD].sum() > 0.98 * power.sum()


def test_the_high_cut_has_zero_phase():
    spike = replace(clean(), traces=np.tile(np.eye(192, dtype="f4")[96], (32, 1)))
    response = transforms.HighCutFilter()(spike, 0).traces[0]
    np.testing.assert_allclose(response[97:106], response[95:86:-1])
    assert response[96] < 0.9 and response.sum() == pytest.approx(1)


def test_denoising_quietens_what_comes_long_before_the_breaks():
    noisy = transforms.AmbientNoise()(clean(0.3))
    early = [transforms.DenoisingResidue()(noisy, seed).traces[:, :15].std() for seed in SEEDS]
    assert np.median(early) < 0.6 * noisy.traces[:, :15].std()


def test_clipping_flattens_the_earliest_traces_most():
    kept = np.mean([transforms.Clipping()(clean(), s).traces.max(axis=1) for s in SEEDS], axis=0)
    assert kept[:8].mean() < 0.9 * kept[-8:].mean()


def test_reversed_channels_and_polarity_change_only_signs():
    def signs(transform):
        changed = np.array([transform(clean(), seed).traces for seed in SEEDS])
        np.testing.assert_array_equal(np.abs(changed), np.abs(clean().traces) + 0 * changed)
        return np.sign((changed * clean().traces).sum(axis=2)).mean(axis=1)

    assert set(signs(transforms.RandomPolarity())) == {-1, 1}
    assert (np.abs(signs(transforms.ReversedChannels())) < 1).all()


def test_dead_channels_are_marked_and_a_misfire_has_no_labels():
    samples = [transforms.DeadChannels()(clean(), seed) for seed in range(60)]
    for sample in samples:
        intact = (sample.traces == clean().traces).all(axis=1)
        np.testing.assert_array_equal(encode(sample, 32)["signal"], intact)
        assert np.isnan(encode(sample, 32)["target"]).all() == (not intact.any())
    assert any(not sample.has_signal.any() for sample in samples)


def test_transforms_and_plain_functions_compose_in_order():
    def doubled(sample):
        return replace(sample, traces=2 * sample.traces)

    def raised(sample, rng):
        return replace(sample, traces=sample.traces + rng.integers(5, 6))

    chain = transforms.Compose([doubled, transforms.Compose([raised]), transforms.ReverseTraces()])
    np.testing.assert_allclose(chain(clean()).traces, 2 * clean().traces[::-1] + 5, atol=1e-6)
    with pytest.raises(TypeError, match="must return a Sample"):
        transforms.Compose([lambda sample: sample.traces])(clean())


@pytest.mark.parametrize(("synthetic", "share"), [(True, 0.8), (False, 0.2)])
def test_a_transform_acts_as_often_as_asked(synthetic, share):
    sample = replace(clean(), synthetic=synthetic)
    sometimes = transforms.RandomApply(transforms.ReverseTraces(), 0.8, p_field=0.2)
    acted = [sometimes(sample, seed).offsets[0] > 10 for seed in range(300)]
    assert np.mean(acted) == pytest.approx(share, abs=0.07)
