#include "commands.h"

#include <string.h>

#define ABOUT_INPUT                                                                                \
    "INPUT is a store, a file in a format that --version lists, or - for standard input.\n"        \
    "Several files, or a folder of them, are stacked along a new first mode, or with --join\n"     \
    "put end to end. --select, --bin and --reshape then shape the tensor as it is read."
#define ABOUT_FIT "The fit is 1 - ||X - M|| / ||X|| for tensor X and model M: 1 is a perfect match."

const command commands[] = {
    {.name = "import",
     .run = run_import,
     .operands = {"INPUT..."},
     .groups = GROUP_IMPORT | GROUP_INPUT,
     .synopsis = "-o STORE.cprs",
     .summary = "Copy a tensor into a store, for fast fits",
     .description = "Reads the input once. The store holds checksummed chunks and a small summary\n"
                    "that saves later fits most of their reading.\n" ABOUT_INPUT,
     .examples = {"import x.npy -o x.cprs",
                  "import x.raw --shape 2000x2000x2000 --dtype f32 -o x.cprs --memory 1G",
                  "import - --shape -1x480x640 --dtype u8 -o video.cprs < frames.raw",
                  "import run*.tif --join 0 --select 1=100:356 --bin 1=2 --bin 2=2 -o x.cprs"}},
    {.name = "fit",
     .run = run_fit,
     .is_shared = true,
     .operands = {"INPUT..."},
     .groups = GROUP_FIT | GROUP_INPUT,
     .synopsis = "--rank R -o MODEL.npz",
     .summary = "Decompose a tensor",
     .description =
         "Saves weights and factor_0 to factor_{N-1} in a file that numpy.load "
         "opens,\nwith the names and coordinates that the input has.\n" ABOUT_INPUT "\n" ABOUT_FIT,
     .examples = {"fit x.cprs --rank 10 -o model.npz --memory 512M",
                  "fit x.cprs --rank 2:10 --starts 3 --nonneg -o models",
                  "fit x.npy --rank 3 -o model.npz --method als --tol 1e-9 --max-iters 2000",
                  "fit x.raw --shape 500x400x300 --dtype f32 --rank 5 -o model.npz"}},
    {.name = "project",
     .run = run_project,
     .is_shared = true,
     .operands = {"INPUT...", "MODEL.npz"},
     .groups = GROUP_PROJECT | GROUP_INPUT,
     .synopsis = "--mode MODE -o NEW.npz",
     .summary = "Give the scores of new samples on a fitted model",
     .description =
         "Fits MODE to INPUT in one pass, under the model's constraints, centring and\n"
         "scaling. The other factors stay the model's, in its order and with its signs.\n"
         "Weights times factor_MODE are the scores, and residual_MODE and leverage_MODE\n"
         "tell how well the model suits each sample. INPUT may have any size in MODE, or\n"
         "lack it and be one sample.\n" ABOUT_INPUT,
     .examples = {"project new.npy model.npz --mode 0 -o new.npz",
                  "project day2/*.tif model.npz --join 0 --mode time -o day2.npz --memory 256M"}},
    {.name = "mix",
     .run = run_mix,
     .operands = {"INPUT..."},
     .groups = GROUP_MIX | GROUP_INPUT,
     .synopsis = "-o MIXED.cprs",
     .summary = "Write a mixed store, for fit --method mix",
     .description =
         "Applies random signs and an orthogonal transform in every mode, so that uniform\n"
         "samples see localized data too. The default method needs no such copy. Models\n"
         "and exports of a mixed store are in the original basis.\n" ABOUT_INPUT,
     .examples = {"mix x.cprs -o mixed.cprs --memory 256M",
                  "mix x.cprs -o mixed.cprs --transform fft"}},
    {.name = "eval",
     .run = run_eval,
     .is_shared = true,
     .operands = {"INPUT...", "MODEL.npz"},
     .groups = GROUP_INPUT,
     .summary = "Measure the exact fit of a model",
     .description = ABOUT_INPUT "\n" ABOUT_FIT,
     .examples = {"eval x.cprs model.npz"}},
    {.name = "score",
     .run = run_score,
     .operands = {"TRUTH.npz", "MODEL.npz"},
     .summary = "Measure how well a model recovers known factors",
     .description = "The score is the mean, over the components of TRUTH, of the product of\n"
                    "cosines with their partners in MODEL under the best matching: 1 is perfect.",
     .examples = {"score truth.npz model.npz"}},
    {.name = "synth",
     .run = run_synth,
     .groups = GROUP_SYNTH,
     .synopsis = "--shape AxBxC --rank R -o FILE",
     .summary = "Write a test tensor with planted factors",
     .description = "Writes a .npy, or a headerless dump for .raw, .bin or .dat, of any size.",
     .examples = {"synth --shape 400x400x400 --rank 5 --noise 0.01 -o x.npy --truth t.npz",
                  "synth --shape 90x90x90x90 --rank 5 --collinearity 0.9 --dtype f32 -o x.raw"}},
    {.name = "info",
     .run = run_info,
     .operands = {"INPUT...|MODEL.npz"},
     .groups = GROUP_INPUT,
     .summary = "Describe a tensor or a model",
     .description = "Reads only the header of a tensor.\n" ABOUT_INPUT,
     .examples = {"info x.cprs", "info model.npz --json"}},
    {.name = "verify",
     .run = run_verify,
     .operands = {"STORE.cprs"},
     .summary = "Check every byte of a store",
     .description = "Lists each damaged part, and exits with status 1 if there is any.",
     .examples = {"verify x.cprs"}},
    {.name = "export",
     .run = run_export,
     .operands = {"INPUT...|MODEL.npz"},
     .groups = GROUP_EXPORT | GROUP_INPUT,
     .synopsis = "-o FILE",
     .summary = "Write a tensor or a model in another format",
     .description =
         "For a tensor, writes .npy, .tif, .nc, or a headerless dump for .raw, .bin or\n"
         ".dat, in its own element type. A mixed store is unmixed, into floats.\n"
         "For a model, writes .mat, .npz, .csv (a file a mode, and the weights), Tensor\n"
         "Toolbox's text for .ktensor, .tns or .txt, or its tensor in a format above.\n"
         "--components and --select pick a part of the model. --residual writes INPUT less\n"
         "the model: give INPUT with the options that the fit had. If the model is of all\n"
         "of INPUT, --select picks the same part of both.\n" ABOUT_INPUT,
     .examples = {"export x.cprs -o x.npy", "export x.cprs -o x.raw --order F",
                  "export model.npz -o model.mat", "export model.npz -o model.csv --labels",
                  "export model.npz -o approximation.npy",
                  "export model.npz --components 0,2 --select 0=100:200 -o part.tif",
                  "export model.npz --residual x.cprs -o residual.nc"}},
    {.name = "report",
     .run = run_report,
     .operands = {"MODEL.npz..."},
     .groups = GROUP_REPORT | GROUP_INPUT,
     .synopsis = "-o REPORT.html",
     .summary = "Draw models as one page for a browser",
     .description =
         "Shows factors, weights, convergence and the residual of each slice, and\n"
         "compares ranks. A folder from fit --rank A:B stands for its models. The page\n"
         "needs no network. Its axes show the names and coordinates that the models have.\n"
         "The options that describe and shape an input are for the INPUT of --data.",
     .examples = {"report model.npz -o report.html",
                  "report model.npz --data x.cprs --sample-mode 0 --image 1,2 -o report.html",
                  "report models -o report.html --mode-names time,sensor,trial --labels gas.txt"}},
    {0},
};

const command *command_find(const char *name)
{
    for (const command *row = commands; row->name; row++)
        if (strcmp(row->name, name) == 0)
            return row;
    return NULL;
}
