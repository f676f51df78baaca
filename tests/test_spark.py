"""`kswap.spark` on a local session, against NumPy.

`stored/format-4-spark` is a model that the first version with that format saved.
"""

import importlib.util
import json
import os
import re
import shutil
import socket
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("pyspark")
if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
    pytest.skip("Spark needs Java", allow_module_level=True)

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark import StorageLevel, TaskContext
from pyspark.errors import AnalysisException, PythonException
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import ClusteringEvaluator
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import Vectors
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import kswap
from kswap._state import FORMAT
from kswap.batches import _jobs
from kswap.spark import KMeans, KMeansModel, _engine

STORED = Path(__file__).parent / "stored" / "format-4-spark"
HAS_CONNECT = importlib.util.find_spec("grpc_status") is not None
#: Spark forks a new worker after each failure. This spares each of them seconds of imports.
DAEMON = "import pandas, pyarrow, pyspark.daemon, pyspark.ml\npyspark.daemon.manager()"


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """Each task has three attempts. The session also serves Spark Connect, on a free port."""
    folder = tmp_path_factory.mktemp("spark")
    (folder / "warm_daemon.py").write_text(DAEMON)
    settings = {
        "spark.python.daemon.module": "warm_daemon",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "500",
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
    }
    if HAS_CONNECT:
        with socket.create_server(("127.0.0.1", 0)) as free:
            settings["spark.connect.grpc.binding.port"] = str(free.getsockname()[1])
        settings["spark.connect.grpc.binding.address"] = "127.0.0.1"
        settings["spark.plugins"] = "org.apache.spark.sql.connect.SparkConnectPlugin"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        session = SparkSession.builder.master("local[2,3]").config(map=settings).getOrCreate()
        yield session
        session.stop()


def blobs(rows, dim, k):
    random = np.random.default_rng(0)
    return 10 * random.normal(size=(k, dim))[np.arange(rows) % k] + random.normal(size=(rows, dim))


def frame_of(spark, X, **columns):
    cells = pa.FixedSizeListArray.from_arrays(X.ravel(), X.shape[1])
    features = cells.cast(pa.list_(cells.type.value_type))
    return spark.createDataFrame(pa.table({"id": range(len(X)), "features": features, **columns}))


def costs_of(X, model):
    centers = np.array(model.clusterCenters())
    if model.getDistanceMeasure() == "cosine":
        return 1 - X @ centers.T / np.linalg.norm(X, axis=1, keepdims=True)
    return ((X[:, None] - centers) ** 2).sum(axis=2)


def check_summary(model, X, weights=1):
    costs, summary = costs_of(X, model), model.summary
    assert summary.trainingCost == pytest.approx((weights * costs.min(axis=1)).sum(), rel=1e-5)
    assert summary.clusterSizes == np.bincount(costs.argmin(axis=1), minlength=summary.k).tolist()
    return costs.argmin(axis=1).tolist()


def labels_of(frame, column="prediction"):
    return frame.toArrow().sort_by("id")[column].to_pylist()


def test_a_fit_to_arrays_is_as_good_as_one_in_memory(spark):
    X = blobs(3000, 24, 6).astype(np.float32)
    frame = frame_of(spark, X, **{"a.note": [{"tags": ["a", None]}] * len(X)})
    model = KMeans(k=6).fit(frame)
    assert model.summary.trainingCost == pytest.approx(kswap.cluster(X, 6).cost, rel=1e-5)
    labels, labelled = check_summary(model, X), model.summary.predictions
    assert labels_of(labelled) == labels
    assert labelled.dtypes == [*frame.dtypes, ("prediction", "int")]
    assert labelled.drop("prediction").toArrow().sort_by("id") == frame.toArrow().sort_by("id")
    assert [model.predict(Vectors.dense(row)) for row in X[:6]] == labels[:6]
    assert (model.hasSummary, model.summary.k, model.numFeatures) == (True, 6, 24)
    assert spark._jsparkSession.sharedState().cacheManager().isEmpty()


def test_weights_and_the_cosine_on_a_cached_frame(spark, random, request):
    X, weights = blobs(600, 5, 3), random.integers(0, 5, 600)
    frame = frame_of(spark, X, w=weights).cache()
    request.addfinalizer(frame.unpersist)
    model = KMeans(k=3, weightCol="w", distanceMeasure="cosine", maxIter=1, seed=-1).fit(frame)
    labels = check_summary(model, X, weights)
    best = kswap.cluster(X, 3, weights=weights, metric="cosine").cost
    assert model.summary.trainingCost == pytest.approx(best, rel=1e-4)
    assert model.predict(1000 * X[1]) == labels[1]
    assert frame.storageLevel != StorageLevel.NONE


@pytest.mark.parametrize(("dim", "dense"), [(12, 20), (3000, 5), (3000, 50)])
def test_dense_and_sparse_vectors_in_one_column(spark, dim, dense):
    X = np.zeros((60, dim))
    X[:, -4:] = blobs(60, 4, 3)
    vectors = [Vectors.dense(row) for row in X[:dense]]
    vectors += [Vectors.sparse(dim, range(dim - 4, dim), row[-4:]) for row in X[dense:]]
    frame = spark.createDataFrame(list(enumerate(vectors)), ["id", "features"])
    model = KMeans(k=3, maxIter=0).fit(frame)
    labels = check_summary(model, X)
    assert model.summary.clusterSizes == [20, 20, 20]
    assert labels_of(model.transform(frame).drop("features")) == labels
    assert model.predict(vectors[-1]) == labels[-1]


def test_maxiter_and_tol_end_the_passes(spark, random):
    frame = frame_of(spark, random.normal(size=(30_000, 20)).astype(np.float32))
    estimator = KMeans(k=8, maxIter=2, tol=0, effort=0)
    full, early = (estimator.fit(frame, {estimator.tol: tol}).summary for tol in (0.0, 0.5))
    assert (full.numIter, early.numIter) == (2, 1)
    assert full.trainingCost < early.trainingCost


def test_a_tree_of_tasks_gives_the_same_bits_when_some_fail(spark, random, monkeypatch, tmp_path):
    """Five partitions, of which one is empty, become three results and then two."""
    X = random.normal(size=(5000, 20))
    whole = frame_of(spark, X).repartitionById(5, F.expr("int(id div 1000)"))
    frame, X = whole.where("id div 1000 != 2"), np.delete(X, np.s_[2000:3000], axis=0)
    frame = frame.sortWithinPartitions("id")
    monkeypatch.setattr(_jobs, "FAN_IN", 2)
    monkeypatch.setattr(_engine, "READ_PER_SENT", 1e-9)
    estimator = KMeans(k=10, maxIter=0)
    expected = estimator.fit(frame)
    check_summary(expected, X)

    def fail_once(step):
        task = TaskContext.get()
        if task and task.partitionId() == 1 and not (tmp_path / step).exists():
            (tmp_path / step).touch()
            raise OSError("this task is lost")

    class Failing:
        def __init__(self, job):
            self.job, self.result_bytes, self.shrunk = job, job.result_bytes, job.shrunk

        def map(self, batches, index, threads):
            def interrupted():
                for batch in batches:
                    yield batch
                    fail_once(f"{type(self.job).__name__}.map")

            return self.job.map(interrupted(), index, threads)

        def combine(self, parts, threads):
            assert len(parts) <= 2
            fail_once("combine")
            return self.job.combine(parts, threads)

    total = _engine.Engine.total
    monkeypatch.setattr(_engine.Engine, "total", lambda e, job, r: total(e, Failing(job), r))
    model = estimator.fit(frame)
    assert {path.name for path in tmp_path.iterdir()} == {"Summarise.map", "Measure.map", "combine"}
    np.testing.assert_array_equal(model.clusterCenters(), expected.clusterCenters())
    assert model.summary.trainingCost == expected.summary.trainingCost


def test_results_travel_in_small_chunks_and_arrive_in_order(random):
    job, results = _jobs.Measure(None), [random.normal(size=size) for size in (1_200_000, 3)]
    batches = [b for task, part in enumerate(results) for b in _engine._sent(job, part, task)]
    table = pa.Table.from_batches(batches)
    assert max(map(len, table["bytes"].to_pylist())) == _engine.CHUNK_BYTES
    received = _engine._received(table.take(random.permutation(len(table))).to_batches(50))
    for found, expected in zip(received, results, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_pipeline_is_evaluated_saved_and_loaded(spark, tmp_path):
    X = blobs(90, 2, 3)
    frame = spark.createDataFrame(pa.table({"id": range(90), "x": X[:, 0], "y": X[:, 1]}))
    estimator = KMeans(featuresCol="v", maxIter=0).setPredictionCol("cluster").setEffort(2)
    stages = [VectorAssembler(inputCols=["x", "y"], outputCol="v"), estimator]
    fitted = Pipeline(stages=stages).fit(frame, {estimator.k: 3})
    labels = check_summary(fitted.stages[1], X)
    fitted.save(path := (tmp_path / "pipeline").as_uri())
    loaded = PipelineModel.load(path)
    labelled, model = loaded.transform(frame), loaded.stages[1]
    assert labels_of(labelled.drop("v"), "cluster") == labels
    assert ClusteringEvaluator(featuresCol="v", predictionCol="cluster").evaluate(labelled) > 0.8
    np.testing.assert_array_equal(model.clusterCenters(), fitted.stages[1].clusterCenters())
    assert (model.uid, model.getK(), model.getEffort()) == (estimator.uid, 3, 2)
    [file] = tmp_path.glob("pipeline/stages/1_*/metadata/part-*")
    metadata = json.loads(file.read_text())
    assert (metadata["class"], metadata["kswap_format"]) == ("kswap.spark.KMeansModel", FORMAT)


def test_only_overwrite_replaces_what_is_saved(spark, tmp_path):
    path, model = str(tmp_path / "stage"), KMeansModel.load(str(STORED))
    KMeans(k=7, weightCol="w").save(path)
    with pytest.raises(AnalysisException, match="already exists"):
        model.save(path)
    estimator = KMeans.load(path)
    assert (estimator.getK(), estimator.getWeightCol(), estimator.getEffort()) == (7, "w", None)
    with pytest.raises(ValueError, match=r"holds a kswap\.spark\.KMeans, and no .*KMeansModel"):
        KMeansModel.load(path)
    model.write().overwrite().save(path)
    np.testing.assert_array_equal(KMeansModel.load(path).clusterCenters(), model.clusterCenters())


def test_a_stored_model_carries_on(spark):
    model = KMeansModel.load(str(STORED))
    assert sorted(map(list, model.clusterCenters())) == [[0.5, 0], [8.5, 2]]
    frame = spark.sql("select 0 id, named_struct('v', array(9, 2)) s")
    labelled = model.transform(frame, {model.featuresCol: "s.v"})
    assert list(model.clusterCenters()[labels_of(labelled, "cluster")[0]]) == [8.5, 2]
    assert not model.hasSummary
    with pytest.raises(RuntimeError, match="no summary"):
        _ = model.summary
    with pytest.raises(ValueError, match=r"must have shape \(2,\)"):
        model.predict([1, 2, 3])
    with pytest.raises(ValueError, match="value contains NaN"):
        model.predict([1, np.nan])
    with pytest.raises(ValueError, match="'Cluster' is taken"):
        model.copy().setPredictionCol("Cluster").transform(labelled)
    with pytest.raises(PythonException, match="'features' has 3 values in a row, but needs 2"):
        model.transform(spark.sql("select array(1, 2, 3) features")).collect()


def test_a_newer_or_damaged_model_is_refused(spark, tmp_path):
    shutil.copytree(STORED, path := tmp_path / "model")
    [metadata], [data] = path.glob("metadata/part-*"), path.glob("data/part-*")
    text, table = metadata.read_text(), pq.read_table(data)

    def refused(words):
        with pytest.raises(ValueError, match=words):
            KMeansModel.load(str(path))

    metadata.write_text(json.dumps({**json.loads(text), "kswap_format": FORMAT + 1}))
    refused(f"stored in format {FORMAT + 1}.*upgrade kswap")
    metadata.write_text(text[:40])
    refused("is damaged")
    metadata.write_text(text)
    pq.write_table(table.set_column(1, "clusterCenter", [[[0.5, 0], [8.5, 3]]]), data)
    refused("is damaged.*centers do not match")
    data.write_bytes(data.read_bytes()[:100])
    refused("is damaged")


def test_a_model_is_made_from_centers():
    assert KMeansModel([[0, 0], [5, 5]]).predict([4, 4]) == 1
    with pytest.raises(ValueError, match="centers contains NaN"):
        KMeansModel([[0, np.nan]])


def test_parameters_follow_mllib():
    estimator = KMeans(k=5).setMaxIter(7).setTol(0.5).setSeed(3).setDistanceMeasure("cosine")
    twin = estimator.copy({estimator.k: 6}).setWeightCol("w").setFeaturesCol("v")
    assert (twin.getK(), twin.getMaxIter(), twin.getTol(), twin.getSeed()) == (6, 7, 0.5, 3)
    assert (estimator.getK(), estimator.isSet("weightCol"), twin.getWeightCol()) == (5, False, "w")
    assert twin.setParams(maxIter=None).getMaxIter() == 3
    for name in ("initMode", "initSteps", "solver", "maxBlockSizeInMB"):
        with pytest.raises(TypeError, match=f"no parameter '{name}'"):
            KMeans(**{name: 1})


@pytest.mark.parametrize(
    ("columns", "params", "words"),
    [
        ("array(id) other", {}, r"featuresCol is 'features'.* among \['other'\]"),
        ("array(id) features", {"weightCol": "w"}, "weightCol is 'w'"),
        ("id features", {}, "vectors or arrays of numbers, but it holds bigint"),
        ("array(id) features, 'a' w", {"weightCol": "w"}, "'w' must hold numbers"),
        ("array(id) features, 1 Prediction", {}, "'prediction' is taken"),
        ("array(id) features", {"k": 7}, "k is 7, but the frame has only 6 rows"),
        ("array(id) features", {"k": 0}, "k must be at least 1"),
        ("array(id) features", {"maxIter": -1}, "maxIter must be at least 0"),
        ("array(id) features", {"distanceMeasure": "l1"}, "distanceMeasure must be"),
        ("explode(filter(array(array(id)), x -> false)) features", {}, "frame has no rows"),
        ("if(id = 4, null, array(id)) features", {}, "'features' is null in 1 of 6 rows"),
        ("array_repeat(id, int(id)) features", {}, "differ in length, from 0 to 5 values"),
        ("array_repeat(id, 0) features", {}, "have no values"),
        ("array(nullif(id, 4)) features", {}, "'features' contains NaN in row 1 of partition 1$"),
        ("array(id) features, nullif(id, 4) w", {"weightCol": "w"}, "'w' is null in 1 of 6"),
        ("array(id) features, 4 - id w", {"weightCol": "w"}, "'w' .* row 2 of partition 1 is -1"),
        ("array(id) features, 0 w", {"weightCol": "w"}, "weights must not all be zero"),
    ],
)
def test_bad_input_is_refused_with_its_cause(spark, columns, params, words):
    with pytest.raises((TypeError, ValueError), match=words):
        KMeans(**params).fit(spark.sql(f"select {columns} from range(0, 6, 1, 2)"))
    assert spark._jsparkSession.sharedState().cacheManager().isEmpty()


@pytest.mark.skipif(not HAS_CONNECT, reason="needs pyspark[connect]")
def test_spark_connect(spark, python, tmp_path):
    port = spark.conf.get("spark.connect.grpc.binding.port")
    printed = python(f"""
        from pyspark.ml import Pipeline, PipelineModel
        from pyspark.ml.feature import VectorAssembler
        from pyspark.sql import SparkSession
        from kswap.spark import KMeans, _engine

        spark = SparkSession.builder.remote("sc://127.0.0.1:{port}").getOrCreate()
        frame = spark.range(0, 4, 1, 2).selectExpr("id + id div 2 * 6 x")
        _engine.READ_PER_SENT, _engine.COLLECTED_BYTES = 1e-9, 0
        stages = [VectorAssembler(inputCols=["x"], outputCol="features"), KMeans(maxIter=0)]
        fitted, path = Pipeline(stages=stages).fit(frame), {str(tmp_path / "saved")!r}
        fitted.write().overwrite().save(path)
        loaded = PipelineModel.load(path)
        centers = loaded.stages[1].clusterCenters()
        print(fitted.stages[1].summary.trainingCost)
        print([float(centers[row.prediction][0]) for row in loaded.transform(frame).collect()])
        try:
            KMeans().fit(spark.range(3).selectExpr("array(sqrt(-id)) features").coalesce(1))
        except ValueError as error:
            print(error)
    """)
    assert printed.splitlines() == [
        "1.0",
        "[0.5, 0.5, 8.5, 8.5]",
        "the column 'features' contains NaN in row 1 of partition 0",
    ]


def test_the_example_of_the_manual(spark, tmp_path, monkeypatch):
    page = Path(__file__).parent.parent / "docs" / "larger-than-memory.md"
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    [example] = [block for block in blocks if "pyspark" in block]
    # The session is running already, in another folder.
    example = re.sub(r'(parquet|save)\("', rf'\1("{tmp_path.as_posix()}/', example)
    monkeypatch.chdir(tmp_path)
    exec(blocks[0] + example.replace('.master("local[2]")', ""), {})
    assert pq.read_table("labelled-by-spark").column_names == ["id", "vector", "cluster"]
