# A RayCluster for the KubeRay operator. Build YOUR-IMAGE from the Dockerfile beside this file.
#   kubectl create secret generic ray-token --from-literal=token="$(openssl rand -hex 32)"
#   kubectl apply -f kuberay.yaml
#   kubectl port-forward service/mbotune-head-svc 8265:8265
#   export RAY_AUTH_TOKEN=...
#   mbotune submit joint --dir /results
#   mbotune fetch JOB
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mbotune-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 5Gi}
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: mbotune
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    env: &token
      - {name: RAY_AUTH_MODE, value: token}
      - name: RAY_AUTH_TOKEN
        valueFrom:
          secretKeyRef: {name: ray-token, key: token}
  headGroupSpec:
    rayStartParams:
      num-cpus: "0"  # the head's cores are the driver's
    template:
      spec:
        securityContext:
          fsGroup: 100  # the group of the image's user, who could otherwise not write to the volume
        containers:
          - name: head
            image: &image YOUR-IMAGE
            env: *token
            resources:
              limits: {cpu: "2", memory: 6Gi}
            volumeMounts:
              - {name: results, mountPath: /results}
        volumes:
          - name: results
            persistentVolumeClaim: {claimName: mbotune-results}
  workerGroupSpecs:
    - groupName: solvers
      replicas: 1
      minReplicas: 0
      maxReplicas: 4
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: worker
              image: *image
              env: *token
              resources:
                limits: {cpu: "8", memory: 10Gi}
