# A RayCluster for the KubeRay operator. Build YOUR-IMAGE from the Dockerfile beside this file.
# It needs the volume of kuberay-results.yaml and the secret ray-token. docs/cluster.md has the steps.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: mbotune
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2  # only then does KubeRay keep from restarting workers, as that autoscaler needs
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
