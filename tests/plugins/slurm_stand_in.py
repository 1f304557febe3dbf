"""Stand-ins for sbatch, squeue and scancel at a site with the clusters near (the default) and far.

The first argument names the program. The site's state is the JSON file that $SITE names. Both
clusters count their jobs from 1, and one that may choose takes turns between them. No job is run:
each leaves the queue after `site["listings"]` listings, with SLURMGraph's marker unless it is lost.
"""

import json
import os
import re
import sys
from pathlib import Path

program, *words = sys.argv[1:]
site_file = Path(os.environ["SITE"])
site = json.loads(site_file.read_text())


def option(names, text):
    values = re.findall(rf"(?:^|\s)(?:{names})[= ]?(\S+)", text)
    return values[-1] if values else None


def chosen_clusters(text):
    choice = option("-M|--clusters?", text)
    return choice.replace("all", "far,near").split(",") if choice else []


def submit():
    directives = " ".join(re.findall(r"(?m)^#SBATCH (.*)", Path(words[-1]).read_text()))
    variable = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")
    named = chosen_clusters(" ".join([f"-M {variable}" if variable else "", directives, *words]))
    allowed = site.get("wrapper_chooses") or named or ["near"]
    cluster = allowed[len(site["jobs"]) % len(allowed)]
    number = 1 + sum(job["cluster"] == cluster for job in site["jobs"])
    site["jobs"].append(
        {
            "number": str(number),
            "cluster": cluster,
            "folder": option("--chdir", " ".join(words)),
            "after": option("--dependency", " ".join(words)),
            "marker": words[-1].replace("batchscript_", "").replace(".sh", ".done"),
            "listings": site["listings"],
            "state": "queued",
        }
    )
    answer = site.get("wrapper_prints", "{number};{cluster}" if named else "{number}")
    print(answer.format(number=number, cluster=cluster))


def serve(cluster):
    if cluster in site.get("down", []):
        sys.exit("Unable to contact slurm controller")
    if program == "squeue" and "--noheader" not in words:
        print("CLUSTER:", cluster)
    for job in site["jobs"]:
        if job["cluster"] != cluster or job["state"] != "queued":
            continue
        if program == "scancel":
            if job["number"] in words:
                job["state"] = "cancelled"
        elif not job["listings"]:
            job["state"] = "ended"
            if not site.get("loses_jobs"):
                Path(job["marker"]).touch()
        elif "SQUEUE_PARTITION" not in os.environ:
            job["listings"] -= 1
            print(job["number"], job["folder"])


if program != "sbatch":
    default = os.environ.get("SLURM_CLUSTERS", "near")
    for name in chosen_clusters(" ".join(["-M", default, *words])):
        serve(name)
elif "--test-only" not in words:
    submit()
site_file.write_text(json.dumps(site))
