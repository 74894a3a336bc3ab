# Ray's cluster launcher on AWS, with spot workers on Ubuntu 24.04. docs/cluster.md has the steps.
# The laptop needs mbotune, boto3, AWS credentials, ssh and rsync. Run `ray up` from the root of a clone.
# Fetch your studies before `ray down`, which deletes all machines with their disks, and so ends the bill.
cluster_name: mbotune
max_workers: 4
provider:
  type: aws
  region: eu-central-1
  cache_stopped_nodes: false  # a machine that is only stopped keeps its disk, which is billed
auth:
  ssh_user: ubuntu
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # the head's cores are the driver's
    node_config:
      InstanceType: m6a.large
      # An image has another id in each region and month. The head's role may not look that up, so you do:
      #   aws ssm get-parameter --region eu-central-1 --output text --query Parameter.Value \
      #     --name /aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
      ImageId: &image YOUR-IMAGE
      BlockDeviceMappings: &disk
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 30, DeleteOnTermination: true}}
  solver:
    resources: {}
    min_workers: 0
    max_workers: 4
    node_config:
      InstanceType: c6a.2xlarge
      ImageId: *image
      BlockDeviceMappings: *disk
      InstanceMarketOptions: {MarketType: spot}
file_mounts:
  ~/.ray/auth_token: ~/.ray/auth_token  # from: ray get-auth-token --generate
  ~/constraints.txt: ./constraints.txt
  ~/requirements.txt: ./configs/cluster/requirements.txt
# Ubuntu has no pip, and lets none install into its own Python. Ray reads ~/.bashrc before each command.
setup_commands:
  - cloud-init status --wait || true
  - sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=300 install --yes python3-venv
  - python3 -m venv ~/env && ~/env/bin/pip install --requirement ~/requirements.txt --constraint ~/constraints.txt
  - grep -q env/bin ~/.bashrc || echo 'export PATH=~/env/bin:$PATH' >> ~/.bashrc
head_setup_commands:
  - ~/env/bin/pip install boto3  # for the autoscaler
# A second `ray up` runs these again, where Ray is running already.
head_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
