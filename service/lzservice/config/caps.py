"""The fixed limits. Those that an operator can change are in `lzservice.config.settings`."""

MAX_BODY_BYTES = 8 * 2**20
MAX_CONTAINERS = 500_000  # arrays and object members in one JSON body
MAX_NAME_LENGTH = 128
MAX_K = 2**53 - 1  # the largest integer that every JSON parser reads exactly

MAX_DIMENSION = 1000  # states, inputs, outputs, or noise entries of one model
MAX_DENSE_DIMENSION = 256  # a larger matrix may have as many entries that are not zero as this square one
MAX_FILLED_ENTRIES = 16_000_000  # of all the matrices of a document's models, zeros included
MAX_GENERATORS = 4096  # of a set, and of a budget
MAX_CONSTRAINTS = 640  # likewise
MAX_MODELS = 32  # in a bank or a job
MAX_NAMED_LIMITS = 256

MAX_BATCH = 10_000
MAX_BATCH_ANSWER_BYTES = 64 * 2**20
MAX_GAP = 10_000  # steps bridged by one request
MAX_FORECAST = 1000
MAX_DIRECTIONS = 512

# Of the files that the commands open. Plain text is streamed, and has no limit.
MAX_UNPACKED_BYTES = 500 * 10**6  # compressed text, or Parquet
MAX_LOADED_BYTES = 150 * 10**6  # a workbook or a MATLAB file, which is held in memory
MAX_SHEET_CELLS = 10_000_000

MAX_HORIZON = 100
MAX_DESIGNED_INPUTS = 256  # steps × inputs of a job
MAX_TIME_LIMIT = 3600  # seconds
MAX_EQUATIONS = 1200  # of one model or pair, over all the steps of an experiment
MAX_EXPERIMENT_VARIABLES = 8000  # its states, inputs, generators and lines
MAX_QUESTION_WORK = 2e9  # arithmetic steps, as jobs/sizes.py counts them
MAX_JOB_WORK = 2e10
MAX_JOB_ATTEMPTS = 3
JOB_OVERRUN_SECONDS = 60  # past its time limit, a job is killed
WORKER_SILENCE_SECONDS = 4  # after so long, a queued job says that it has no worker

MAX_LIST_PAGE = 1000
MAX_NAMED_IN_METRICS = 100  # ids of each kind and health
MAX_HISTORY_PAGE = 10_000
MAX_PAGE_BYTES = 16 * 2**20  # a longer page of history ends early, with `next` set

# Each API process sheds load past these.
MAX_REQUESTS = 512
MAX_BUFFERED_BYTES = 64 * 2**20
MAX_SUBSCRIBERS = 256
MAX_COMPUTATIONS = 64
MAX_LONG_COMPUTATIONS = 32  # of those; the rest are kept for short ones
MAX_LARGE_AT_ONCE = 2  # of each kind of work that takes much memory
MAX_LARGE_WAITING = 32  # likewise
MAX_WAITING_PER_STREAM = 128
MAX_WAITING = 192  # for all streams together; past it, each still has a few places

DRAIN_SECONDS = 20  # given to the requests in flight at SIGTERM
