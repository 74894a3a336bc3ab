# The image for kuberay.yaml: Ray's own, with mbotune's dependencies. mbotune itself comes with each job.
# In a clone: docker build --file configs/cluster/Dockerfile --tag YOUR-IMAGE .
FROM rayproject/ray:2.61.0-py311-cpu
COPY --chown=ray:users constraints.txt configs/cluster/requirements.txt /tmp/
RUN pip install --no-cache-dir --requirement /tmp/requirements.txt --constraint /tmp/constraints.txt
