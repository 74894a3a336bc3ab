# The volume for the results of kuberay.yaml. It has a file of its own, so that deleting the cluster keeps it.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mbotune-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 5Gi}
