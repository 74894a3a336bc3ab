# Ray's cluster launcher on AWS, with spot workers. Run it beside constraints.txt, and give it an image with
# Python 3.11; see docs/cluster.md.
#   ray up launcher.yaml
#   ray dashboard launcher.yaml     # forwards port 8265
#   mbotune submit joint
#   mbotune fetch JOB
cluster_name: mbotune
max_workers: 4
provider:
  type: aws
  region: eu-central-1
auth:
  ssh_user: ubuntu
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # the head's cores are the driver's
    node_config:
      InstanceType: m6a.large
      ImageId: YOUR-IMAGE
  solver:
    resources: {}
    min_workers: 0
    max_workers: 4
    node_config:
      InstanceType: c6a.2xlarge
      ImageId: YOUR-IMAGE
      InstanceMarketOptions: {MarketType: spot}
file_mounts:
  ~/.ray/auth_token: ~/.ray/auth_token  # from: ray get-auth-token --generate
  ~/constraints.txt: ./constraints.txt
setup_commands:
  - pip install -r ~/constraints.txt
# A second `ray up` runs these again, where Ray is running already.
head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
